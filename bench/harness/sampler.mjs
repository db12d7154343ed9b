// The child process that takes one sample: sampler.mjs <suite> <contender>
import { loadSuite } from './suite.mjs';

const [suiteName, contender] = process.argv.slice(2);
const suite = await loadSuite(suiteName);
const sample = await suite.measure(suite.contenders[contender]);

// Started by hand, under a profiler for one, there is no parent to tell.
if (process.send) process.send(sample);
else console.log(`${sample} ${suite.unit}`);
