import {
  Controller,
  Inject,
  Injectable,
  Post,
  UseInterceptors,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import { currentSignal, Retryable, Timeout, type TimeboxModuleOptions } from 'nestjs-timebox';
import { Hold } from './hold.js';

export const LIMIT = 100;
const none = () => () => undefined;

/** Where the limit is, and what else is decorated. */
export const SHAPES: Record<
  string,
  { handler?: () => MethodDecorator; service?: () => MethodDecorator; requestTimeout?: number }
> = {
  requestTimeout: { requestTimeout: LIMIT },
  "the handler's @Timeout": { handler: () => Timeout(LIMIT) },
  'requestTimeout around a decorated handler': { requestTimeout: LIMIT, handler: () => Retryable() },
  'requestTimeout around a decorated service': { requestTimeout: LIMIT, service: () => Timeout('1m') },
  "the handler's @Timeout around a decorated service": {
    handler: () => Timeout(LIMIT),
    service: () => Timeout('1m'),
  },
};

/** An application whose payment ignores its signal, and goes on when the test releases `hold`. */
export function paymentsApp(
  shape: (typeof SHAPES)[string],
  interceptor: NestInterceptor | Type<NestInterceptor>,
) {
  const { handler = none, service = none, requestTimeout } = shape;
  const state = { hold: new Hold(), charges: 0, signals: [] as AbortSignal[] };
  @Injectable()
  class Payments {
    @service() async charge() {
      state.signals.push(currentSignal());
      await state.hold.wait();
      return { charge: ++state.charges };
    }
  }
  @Controller()
  class Routes {
    constructor(@Inject(Payments) private readonly payments: Payments) {}

    @Post() @UseInterceptors(interceptor) @handler() async pay() {
      return this.payments.charge();
    }
  }
  const timebox: TimeboxModuleOptions = { requestTimeout, idempotencyHeader: 'Idempotency-Key' };
  return { state, timebox, controllers: [Routes], providers: [Payments] };
}

export async function pay(url: string, headers: Record<string, string> = { 'idempotency-key': 'order-1' }) {
  const response = await fetch(url, { method: 'POST', headers });
  return { status: response.status, body: (await response.json()) as Record<string, unknown> };
}
