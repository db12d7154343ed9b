import { Bulkhead, CircuitBreaker, RateLimit, type TimeboxService } from 'nestjs-timebox';

declare const timebox: TimeboxService;

export class Client {
  @CircuitBreaker({ key: (url: URL) => url.host })
  @Bulkhead({ maxConcurrent: 1, maxWait: '1s' })
  @RateLimit({ limit: 1, per: '1m' })
  send(url: URL): Promise<string> {
    return Promise.resolve(url.host);
  }
}

// @ts-expect-error A window has a size.
CircuitBreaker({ window: {} });
// @ts-expect-error A bound is a number.
Bulkhead({ maxConcurrent: true });
// @ts-expect-error A period is a duration.
RateLimit({ limit: 1, per: true });

export const polled: Promise<number> = timebox.poll(() => Promise.resolve(1), {
  until: (count) => count > 1,
});
export const result: Promise<string> = timebox
  .executor({ name: 'mail', maxConcurrent: 1 })
  .submit(() => Promise.resolve('sent')).result;

timebox.configure({ 'Client.send': { bulkhead: false }, payments: null });
// @ts-expect-error The state is only read.
timebox.breaker('Client.send').state = 'open';
