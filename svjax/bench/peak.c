/* As many float32 multiply-adds as one core can do: independent chains, in the widest vectors. */
typedef float Vector __attribute__((vector_size(64)));

#define CHAINS 12

/* Gives the floating-point operations done. `sink` keeps the compiler from dropping them. */
double multiply_add(long rounds, float *sink)
{
    Vector sums[CHAINS];
    for (int k = 0; k < CHAINS; k++)
        sums[k] = (Vector){0} + *sink * k;
    for (long round = 0; round < rounds; round++)
        for (int k = 0; k < CHAINS; k++)
            sums[k] = sums[k] * 0.5f + 1;
    for (int k = 0; k < CHAINS; k++)
        for (int lane = 0; lane < 16; lane++)
            *sink += sums[k][lane];
    return 2.0 * 16 * CHAINS * rounds;
}
