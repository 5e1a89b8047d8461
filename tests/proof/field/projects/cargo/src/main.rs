fn main() {
    println!("says: red {} {}", app::motto(), env!("FLAVOR"));
}
