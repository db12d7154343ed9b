import { quote } from '../../core/src/index.js';

/** The store could not do what was asked. */
export class TaskStoreError extends Error {
  override readonly name = 'TaskStoreError';

  constructor(
    /**
     * `UNAVAILABLE`: it failed or did not answer in time. `FULL`: it has no room for another task.
     * `UNKNOWN_FORMAT`: the record is damaged or of a newer version, and was left as it is.
     */
    readonly code: 'UNAVAILABLE' | 'FULL' | 'UNKNOWN_FORMAT',
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** For any thrown value, also one that cannot be made a string. */
export function describeError(error: unknown): string {
  const { name, message } = Object(error) as Partial<Error>;
  return typeof message === 'string' ? `${String(name)}: ${message}` : quote(error);
}
