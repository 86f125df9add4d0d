// Never moves.
class Solution extends Skeleton {
    void move(int[] piles, move_callbacks table) {}
}
