import { Redis } from 'ioredis';

export interface Address {
  host: string;
  port: number;
}

/** Sends one command on a connection of its own, so that no earlier fault of the server matters. */
export async function command<T = string>(
  { host, port }: Address,
  name: string,
  ...args: (string | number)[]
): Promise<T> {
  const client = new Redis({ host, port, enableReadyCheck: false, retryStrategy: () => null, protocol: 2 });
  // The command rejects too.
  client.on('error', () => undefined);
  try {
    return (await client.call(name, ...args)) as T;
  } finally {
    client.disconnect();
  }
}
