import { applyDecorators, Get } from '@nestjs/common';
import {
  aspectDecorator,
  Coalesce,
  Fallback,
  Hedge,
  NoTimeout,
  Retryable,
  RetryOperation,
  StaleOnError,
  Timeout,
  UsePolicy,
  type Aspect,
  type JoinPoint,
  type WeaveRule,
} from 'nestjs-timebox';
import { of, type Observable } from 'rxjs';

const Resilient = () =>
  applyDecorators(Get(), Timeout('1s'), Retryable(), UsePolicy('a'), Fallback({ value: 1 }));
const WithSpare = () => applyDecorators(Fallback('spare'));

@Timeout()
@Retryable()
@Fallback('spare')
export class Accepted {
  @Retryable() async promise() {}
  @Retryable() observable(): Observable<number> {
    return of(1);
  }
  @Retryable() async *iterable() {
    yield 1;
  }
  @Retryable() either(): number | Promise<number> {
    return 1;
  }
  @Retryable() untyped(): any {
    return 1;
  }
  @Retryable() async generic<T>(value: T): Promise<T> {
    return value;
  }
  overloaded(id: string): Promise<string>;
  overloaded(id: number): Promise<number>;
  @Retryable() async overloaded(id: string | number) {
    return id;
  }
  @Timeout(5) @NoTimeout() plain() {
    return 1;
  }
  @Fallback('spare') async named() {}
  @Fallback((error: unknown, id: string) => [error, id]) async typed(_id: string) {}
  @Fallback((error: Error) => error.message) async narrowed() {}
  @Resilient() @WithSpare() async composed() {}
  @Fallback('other') static async first() {}
  static other() {}
  spare() {}
}

export class Refused {
  // @ts-expect-error A plain value cannot be retried.
  @Retryable()
  plain() {
    return 1;
  }
  // @ts-expect-error Nor can nothing.
  @RetryOperation({ retryCount: 1 })
  nothing() {}
  // @ts-expect-error Nor a plain value of a generic method.
  @Retryable()
  generic<T>(value: T): T[] {
    return [value];
  }
  // @ts-expect-error No such method.
  @Fallback('spaer')
  async misspelt() {}
  // @ts-expect-error Not a method.
  @Fallback('field')
  async notMethod() {}
  // @ts-expect-error No such option.
  @Retryable({ attempts: 3 })
  async option() {}
  // @ts-expect-error Not for properties.
  @Timeout()
  field = 1;
}

export class ForPromises {
  @Hedge() @Coalesce({ key: (id: string) => id }) async accepted(_id: string) {}
  @StaleOnError({ key: (id: number) => id, maxAge: '1m' }) lazy(id: number): PromiseLike<number> {
    return Promise.resolve(id);
  }
  // @ts-expect-error A stream.
  @Hedge() stream(): Observable<number> {
    return of(1);
  }
  // @ts-expect-error A plain value, at times.
  @Coalesce({ key: () => 1 }) either(): number | Promise<number> {
    return 1;
  }
  @Coalesce({ key: () => 1, copy: (list: string[]) => [...list] }) async copied() {}
  // @ts-expect-error Neither a flag nor a function.
  @StaleOnError({ key: () => 1, maxAge: '1m', copy: 'deep' }) async wronglyCopied() {}
  // @ts-expect-error An object is no key.
  @Coalesce({ key: () => ({}) }) async byObject() {}
}

class WithOptions implements Aspect<{ action: string }> {
  around(call: JoinPoint, _options: { action: string }) {
    return call.proceed();
  }
}
class WithNone implements Aspect {
  around(call: JoinPoint) {
    return call.proceed();
  }
}
const [Audited, Logged] = [aspectDecorator(WithOptions), aspectDecorator(WithNone, { per: 'attempt' })];
export const aspects = [
  Audited({ action: 'refund' }),
  Logged(),
  // @ts-expect-error Its options are required.
  Audited(),
  // @ts-expect-error And typed.
  Audited({ action: 1 }),
  // @ts-expect-error It has none.
  Logged({}),
  // @ts-expect-error It has no around().
  aspectDecorator(Accepted),
];
export const rule: WeaveRule = {
  classes: [Accepted, '*Service'],
  use: [Hedge(), Fallback('spare'), Logged()],
};
