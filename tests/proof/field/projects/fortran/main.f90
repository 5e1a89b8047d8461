program app
  use shapes
  if (outline(2) /= 8) stop 1
end program
