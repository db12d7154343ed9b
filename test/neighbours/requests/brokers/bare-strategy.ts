import { Server } from '@nestjs/microservices';

/** A custom transport with no broker. A test delivers to its handlers by hand. */
export class BareStrategy extends Server {
  listen(ready: () => void) {
    ready();
  }
  close() {}
  on() {}
  unwrap(): never {
    throw new Error('There is no broker');
  }

  /** Calls a handler, and subscribes to nothing. */
  call(pattern: string, data: unknown = {}) {
    return this.getHandlerByPattern(pattern)!(data, {});
  }

  /** Delivers an event as Nest's own transports do. */
  emit(pattern: string, data: unknown = {}) {
    return this.handleEvent(pattern, { pattern, data }, {} as never);
  }
}
