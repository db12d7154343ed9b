import { Injectable, VersioningType } from '@nestjs/common';
import { Monitor, sleep, UsePolicy } from 'nestjs-timebox';
import { TimeboxStatusModule, type StatusOptions } from 'nestjs-timebox/status';
import { startApp, type AppOptions } from '../support/app.js';

export const MARKUP = '<img src=x>';

@Injectable()
class Orders {
  @Monitor({ slowerThan: 1 })
  async checkout(card: string) {
    await this.charge(card);
  }

  @UsePolicy(MARKUP)
  async charge(card: string) {
    await sleep(5);
    throw new Error(`secret message about ${card}`);
  }
}

/** An application with no metrics, under the prefix `/api` and with versions in its URLs. */
export async function startStatus(options: StatusOptions, { providers = [], ...rest }: AppOptions = {}) {
  const started = await startApp({
    timebox: {
      metrics: false,
      policies: {
        [MARKUP]: {
          timeout: '5s',
          circuitBreaker: { key: () => 'secret key', minimumCalls: 20 },
          bulkhead: { maxConcurrent: 4 },
          fallback: { value: 'secret value' },
        },
      },
    },
    imports: [TimeboxStatusModule.forRoot(options)],
    providers: [Orders, ...providers],
    setup: (app) =>
      app.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI, defaultVersion: '1' }),
    ...rest,
  });
  return Object.assign(started, { orders: started.app.get(Orders) });
}
