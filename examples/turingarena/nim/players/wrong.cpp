// Takes from the first pile, even when that is empty.
void move(int *, void take(int, int)) { take(0, 1); }
