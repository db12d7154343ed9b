/* eslint-disable @typescript-eslint/no-require-imports -- Piscina loads this with `require`. */
// What piscina runs on each thread: the pool's file, behind a guard for its errors.
const { AsyncLocalStorage } = require('node:async_hooks');
const { parentPort } = require('node:worker_threads');
const { findExport } = require('./find-export.cjs');
const { pack } = require('./pack.cjs');

// Taken off, so that the file sees the arguments that it would see alone.
const filename = /** @type {string} */ (process.argv.pop());

/** @type {AsyncLocalStorage<{ ended: boolean }>} */
const tasks = new AsyncLocalStorage();

// Unhandled rejections arrive here too. One from a task that has ended must not end the thread under the next.
process.on('uncaughtException', (error) => {
  if (process.listenerCount('uncaughtException') > 1) return;
  if (!tasks.getStore()?.ended) throw error;
  parentPort?.postMessage({ timeboxLeftover: pack(error) });
});

/** @param {{ handler: string, input: unknown }} message */
async function run({ handler, input }) {
  const task = { ended: false };
  try {
    const fn = await findExport(filename, handler);
    if (!fn) throw new Error(`No handler function exported from ${filename} as "${handler}"`);
    return await tasks.run(task, fn, input);
  } catch (error) {
    // eslint-disable-next-line @typescript-eslint/only-throw-error -- An error would lose its fields on the way.
    throw { timeboxThrown: pack(error) };
  } finally {
    task.ended = true;
  }
}

// Piscina awaits the export before it gives the thread a task. It would swallow a rejection, so a file that does not
// load ends the thread.
exports.__esModule = true;
exports.default = new Promise((resolve) => {
  findExport(filename, 'default').then(
    () => resolve(run),
    (error) =>
      process.nextTick(() => {
        throw error;
      }),
  );
});
