//! `ox-ninja`, which is `ox ninja` in one word, as CMake and Meson need it.

mod hand_over;

fn main() -> std::process::ExitCode {
    hand_over::hand_over(&["ninja"])
}
