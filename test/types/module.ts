import {
  TimeboxModule,
  withTimeout,
  type TimeboxModuleAsyncOptions,
  type TimeboxModuleOptions,
  type TimeboxService,
} from 'nestjs-timebox';
import { of, type Observable } from 'rxjs';

class Config {
  limit = '1s';
}
declare const timebox: TimeboxService;

TimeboxModule.forRootAsync({
  inject: [Config],
  useFactory: (config: Config) => ({ requestTimeout: config.limit }),
});
TimeboxModule.forRootAsync({ useFactory: async () => ({ abortOnDisconnect: 'safe', metrics: false }) });
// @ts-expect-error Not a duration.
TimeboxModule.forRootAsync({ useFactory: () => ({ requestTimeout: true }) });
// @ts-expect-error No such policy.
TimeboxModule.forRoot({ defaults: { retries: {} } });

// A wrapper may take its parameter's type from ours, and hand the value on under the exported name.
declare const given: Parameters<typeof TimeboxModule.forRoot>[0];
declare const givenAsync: Parameters<typeof TimeboxModule.forRootAsync>[0];
export const options: TimeboxModuleOptions | undefined = given;
export const asyncOptions: TimeboxModuleAsyncOptions = givenAsync;

export const promise: Promise<number> = withTimeout('1s', async () => 1);
export const stream: Observable<number> = timebox.run({ timeout: '1s' }, () => of(1));
// @ts-expect-error The result keeps its kind.
export const plain: number = timebox.run('payments', async () => 1);
