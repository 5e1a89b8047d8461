int outline(int length);
