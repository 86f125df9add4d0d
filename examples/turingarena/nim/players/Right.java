class Solution extends Skeleton {
    void move(int[] piles, move_callbacks table) {
        int sum = 0, chosen = 0;
        for (int size : piles) sum ^= size;
        for (int pile = 0; pile < piles.length; pile++)
            if (sum == 0 ? piles[pile] > 0 : (piles[pile] ^ sum) < piles[pile]) chosen = pile;
        table.take(chosen, Math.max(1, piles[chosen] - (piles[chosen] ^ sum)));
    }
}
