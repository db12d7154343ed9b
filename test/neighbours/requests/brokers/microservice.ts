import type { TestContext } from 'node:test';
import { ClientProxyFactory } from '@nestjs/microservices';
import { lastValueFrom, timeout } from 'rxjs';
import { startApp, type AppOptions } from '../nest.js';

/** Starts a hybrid application with one microservice, until the test ends. */
export function startMicroservice(t: TestContext, server: object, app: AppOptions, inheritAppConfig = true) {
  return startApp(t, {
    ...app,
    async setup(hybrid) {
      await app.setup?.(hybrid);
      hybrid.connectMicroservice(server, { inheritAppConfig });
      await hybrid.startAllMicroservices();
    },
  });
}

/** Connects Nest's client, until the test ends. */
export async function connectClient(t: TestContext, options: any) {
  const client = ClientProxyFactory.create(options);
  t.after(() => client.close());
  await client.connect();
  return {
    send: (pattern: string, data: unknown = {}) => lastValueFrom(client.send(pattern, data)),
    /** Leaves no request behind, whose late reply would reach a client that is closed. */
    answers: (pattern: string) =>
      lastValueFrom(client.send(pattern, {}).pipe(timeout(500))).then(
        () => true,
        () => false,
      ),
    emit: (pattern: string, data: unknown = {}) =>
      lastValueFrom(client.emit(pattern, data), { defaultValue: undefined }),
  };
}

/** Matches the reply to a message whose handler failed. */
export function errorReply(code: string | undefined) {
  return { status: 'error', ...(code ? { code } : { message: 'Internal server error' }) };
}
