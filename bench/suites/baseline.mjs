import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { protectAllWithTimebox } from '../contenders/timebox.mjs';
import methods from './methods.mjs';

const { BASELINE } = process.env;

const from = (description, url) => ({
  description,
  protectAll: (all, limit) =>
    protectAllWithTimebox(all, ({ Retryable, Timeout }) => [Retryable(), Timeout(limit)], Promise, url),
});

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  ...methods,
  title: `${methods.title}, beside another build`,
  contenders: {
    timebox: from('this checkout'),
    // With none named, the two show how far equal code differs.
    baseline: from(
      'the built checkout at $BASELINE',
      BASELINE && pathToFileURL(join(BASELINE, 'dist/esm/index.js')).href,
    ),
  },
  targets: [{ atMost: 1.05, of: 'baseline' }],
};
