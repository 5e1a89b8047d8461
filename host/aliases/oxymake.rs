//! `oxymake`, the other name that scripts call `ox` by.

mod hand_over;

fn main() -> std::process::ExitCode {
    hand_over::hand_over(&[])
}
