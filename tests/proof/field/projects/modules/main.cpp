import shapes;
int main() { return outline(2) == 8 ? 0 : 1; }
