export module shapes;
export import :sides;
export int outline(int length) { return sides() * length; }
