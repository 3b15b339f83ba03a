// Scales and ticks for the charts.

export const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

/** About `wanted` round numbers from `low` to `high`. */
export function ticks(low, high, wanted) {
  const least = (high - low) / wanted;
  if (!(least > 0)) return [low];
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * ([1, 2, 2.5, 5].find((round) => round * decade >= least) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}
