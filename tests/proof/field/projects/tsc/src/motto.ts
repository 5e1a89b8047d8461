// The compiler copies this value into the files that use it.
export const enum Motto {
  Text = "red",
}
