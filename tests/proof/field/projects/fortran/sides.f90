module sides
  include "sides.inc"
end module
