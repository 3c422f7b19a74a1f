/* Independent additions in registers, at the processor's widest vectors: its top rate. */
#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif
typedef double vector __attribute__((vector_size(BYTES)));

double add(long additions, double step) {
  const vector by = step + (vector){0};
  vector a = by, b = 2 * by, c = 3 * by, d = 4 * by, e = 5 * by, f = 6 * by, g = 7 * by, h = 8 * by;
  for (; additions > 0; additions -= 8 * (BYTES / sizeof(double))) {
    a += by, b += by, c += by, d += by, e += by, f += by, g += by, h += by;
  }
  return (a + b + c + d + e + f + g + h)[0];
}
