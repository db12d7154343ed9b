import { isAbortReason, isOrWraps, patch } from '../../../core/src/index.js';

const OUT_OF_STEP =
  'An abort cut an earlier flush() of this EntityManager, so its entities no longer match the database, and another ' +
  'flush could write half of the changes. Put the work under @Transactional() or in em.fork(), or call em.clear() ' +
  'and load the entities again';

/** The units of work in which an abort has cut a flush. */
const cutFlushes = new WeakSet<object>();

/**
 * When a flush is rolled back, MikroORM keeps some of its changes as pending and takes the others for written. A retry
 * or a clean-up that flushes again would commit that part. So after an abort, a unit of work refuses to flush until it
 * has been cleared. Returns the undo.
 */
export function refuseFlushesAfterAbort(unitOfWork: object): () => void {
  const prototype = Object.getPrototypeOf(unitOfWork) as object;
  const restores = [
    patch(
      prototype,
      'commit',
      (commit) =>
        async function (...args) {
          const unit = this as object;
          if (cutFlushes.has(unit)) throw new Error(OUT_OF_STEP);
          try {
            return await commit.apply(unit, args);
          } catch (error) {
            if (isOrWraps(error, isAbortReason)) cutFlushes.add(unit);
            throw error;
          }
        },
    ),
    patch(
      prototype,
      'clear',
      (clear) =>
        function (...args) {
          cutFlushes.delete(this as object);
          return clear.apply(this, args);
        },
    ),
  ];
  return () => restores.forEach((restore) => restore());
}
