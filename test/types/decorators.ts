import { applyDecorators, Get } from '@nestjs/common';
import { Fallback, NoTimeout, Retryable, RetryOperation, Timeout, UsePolicy } from 'nestjs-timebox';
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
