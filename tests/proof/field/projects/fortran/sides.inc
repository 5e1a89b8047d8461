  integer, parameter :: count = 4
