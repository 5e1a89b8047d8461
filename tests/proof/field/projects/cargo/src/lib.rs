pub fn motto() -> String {
    format!("red {}", include_str!("../vendor/name.txt").trim())
}
