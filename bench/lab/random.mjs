/** A seeded generator of numbers above 0 and below 1. */
export function seeded(seed) {
  let state = (seed * 7919) % 2_147_483_647;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

const SIGMA = 0.5;

/** Lognormal, with a mean of 1. */
export function lognormal(random) {
  const normal = Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  return Math.exp(SIGMA * normal - SIGMA ** 2 / 2);
}
