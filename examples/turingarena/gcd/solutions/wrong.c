/* Stops after one step. */
int gcd(int a, int b) { return a % b; }
