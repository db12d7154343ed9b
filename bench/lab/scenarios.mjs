/**
 * @typedef {object} Phase
 * @property {number} seconds
 * @property {number} load Calls a second, whatever becomes of them.
 * @property {number} [slowness] Multiplies the dependency's latency. At Infinity it takes requests and serves none.
 *
 * A scenario has a calm phase, the trouble, and for most a calm one again. `workers` and `latency` (ms) are those of
 * the dependency, and `cpu` the ms that the service computes for each request.
 */

const CALM = 4;

/** `size` multiplies the workers and the load. `pace` multiplies the time that a request takes, and divides the load. */
export function scenarios({ size, pace }) {
  const dependency = (
    title,
    [workers, latency],
    loads,
    { seconds = 20, after = 8, slowness, ...rest } = {},
  ) => {
    const sized = { workers: Math.round(workers * size), latency: latency * pace };
    const capacity = (sized.workers * 1000) / sized.latency;
    const [calm, trouble = calm] = loads.map((share) => share * capacity);
    const phases = [
      { seconds: CALM, load: calm },
      { seconds, load: trouble, slowness },
      { seconds: after, load: calm },
    ];
    return { title, ...sized, capacity, phases, patience: 3000, layers: 0, ...rest };
  };
  const service = (times, keepAlive) => {
    const cpu = 20 * pace;
    const capacity = 1000 / cpu;
    return {
      title: `a CPU-bound service at ${times} times its capacity, ${keepAlive ? 'with' : 'without'} keep-alive`,
      cpu,
      keepAlive,
      capacity,
      patience: 1000,
      phases: [
        { seconds: 1, load: capacity / 2 },
        { seconds: 12, load: capacity * times },
        { seconds: 2, load: capacity / 2 },
      ],
    };
  };
  const healthy = { after: 0 };
  return {
    hang: dependency('a dependency that hangs for 10 s, behind three layers that retry', [4, 40], [0.8], {
      seconds: 10,
      after: 16,
      slowness: Infinity,
      layers: 3,
      attempts: 3,
    }),
    'overload-2': dependency('twice its capacity', [4, 40], [0.8, 2]),
    'overload-10': dependency('ten times its capacity', [4, 40], [0.8, 10]),
    slow: dependency('it turns 8 times slower', [6, 20], [0.8], { slowness: 8 }),
    storm: dependency('a retry storm: one retry, and a 10 s outage', [6, 20], [280 / 300], {
      seconds: 10,
      after: 20,
      slowness: Infinity,
      layers: 1,
      attempts: 2,
    }),
    steady: dependency('no outage: 80% load', [6, 20], [0.8], { ...healthy, seconds: 12 }),
    rise: dependency('no outage: traffic rises tenfold', [25, 100], [0.08, 0.8], healthy),
    triple: dependency('no outage: latency triples, harmlessly', [40, 50], [0.2], {
      ...healthy,
      slowness: 3,
    }),
    'cpu-2': service(2, true),
    'cpu-10': service(10, true),
    'cpu-2-close': service(2, false),
    'cpu-10-close': service(10, false),
  };
}

/** The phase at this many seconds from the start. */
export function phaseAt({ phases }, seconds) {
  let end = 0;
  return phases.find((phase) => seconds < (end += phase.seconds));
}
