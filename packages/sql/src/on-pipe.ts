import type { Readable, Writable } from 'node:stream';

/** Calls `listener` with each stream that `source` is piped to from now on. Node tells only the destination of that. */
export function onPipe(source: Readable, listener: (destination: Writable) => void): void {
  const pipe = source.pipe.bind(source);
  source.pipe = (destination, options): typeof destination => {
    listener(destination as unknown as Writable);
    return pipe(destination, options);
  };
}
