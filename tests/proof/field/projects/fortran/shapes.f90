module shapes
  use sides
contains
  integer function outline(length)
    outline = count * length
  end function
end module
