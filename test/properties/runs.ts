/** The same cases each time. `PROPERTY_SEED=7 PROPERTY_SCALE=20` tries others, and twenty times as many. */
export function runs(count: number) {
  const { PROPERTY_SEED = '1', PROPERTY_SCALE = '1' } = process.env;
  return { seed: Number(PROPERTY_SEED), numRuns: count * Number(PROPERTY_SCALE) };
}
