import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Catch, UseFilters, UseGuards } from '@nestjs/common';
import {
  GraphQLModule,
  GraphQLSchemaHost,
  Mutation,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { GraphQLError, parse, subscribe, type ExecutionResult } from 'graphql';
import { sleep, Timeout, TimeoutError, type TimeboxModuleOptions } from 'nestjs-timebox';
import { closeApps, startApp, until } from '../support/app.js';
import { hang, signals, SlowGuard } from './work.js';

const typeDefs = `
  type Book { title: String, reviews: String, price: String }
  type Query { book: Book, slow: String, guarded: String, filtered: String }
  type Mutation { order: String }
  type Subscription { ticks: Int }
`;

@Catch(TimeoutError)
class OwnFilter {
  catch(error: unknown) {
    return `filtered ${String(error instanceof GraphQLError)}`;
  }
}

@Resolver('Book')
class Books {
  @Query()
  book() {
    return { title: 'Emma' };
  }

  @Query()
  slow() {
    return hang();
  }

  @Query()
  @UseGuards(SlowGuard)
  guarded() {
    return 'in';
  }

  @Query()
  @UseFilters(new OwnFilter())
  filtered() {
    return hang();
  }

  @Mutation()
  order() {
    return hang();
  }

  @ResolveField()
  @Timeout(20)
  reviews() {
    return hang();
  }

  @ResolveField()
  price() {
    return hang();
  }

  @Subscription()
  @Timeout('10s', { idle: 20 })
  async *ticks() {
    await sleep(100);
    yield { ticks: 1 };
    await hang();
  }
}

afterEach(async () => {
  await closeApps();
  signals.length = 0;
});

async function start(timebox: TimeboxModuleOptions, config: ApolloDriverConfig = {}) {
  const app = await startApp({
    imports: [GraphQLModule.forRoot<ApolloDriverConfig>({ driver: ApolloDriver, typeDefs, ...config })],
    providers: [Books],
    timebox,
  });
  const ask = async (query: string, signal?: AbortSignal, more = {}) => {
    const headers = { 'content-type': 'application/json', ...more };
    const response = await app.fetch('/graphql', {
      method: 'POST',
      headers,
      body: JSON.stringify({ query }),
      signal,
    });
    return (await response.json()) as ExecutionResult;
  };
  return { app, ask };
}

const TIMED_OUT = { message: 'The request timed out', extensions: { code: 'TIMEOUT' } };

describe('GraphQL', () => {
  it.each([
    ['query', 'slow', 'Query.slow'],
    ['mutation', 'order', 'Mutation.order'],
  ])('times a %s out, and labels it from the schema', async (method, field, route) => {
    const { app, ask } = await start({ requestTimeout: 30 });
    const result = await ask(`${method} Invented { alias: ${field} }`);
    expect(result).toMatchObject({ data: { alias: null }, errors: [TIMED_OUT] });
    expect(JSON.stringify(result)).not.toContain('Books');
    expect(signals[0].aborted).toBe(true);
    expect(
      await app.metric('requests_total', { transport: 'graphql', method, route, outcome: 'timeout' }),
    ).toBe(1);
    expect(app.logs.error).toEqual([]);
  });

  it('fails only the decorated field that hangs', async () => {
    const { ask } = await start({});
    const result = await ask('{ book { title reviews } }');
    expect(result).toMatchObject({ data: { book: { title: 'Emma', reviews: null } }, errors: [TIMED_OUT] });
    expect(JSON.stringify(result)).not.toContain('Books');
  });

  it('limits every field when they have interceptors', async () => {
    const { ask } = await start({ requestTimeout: 200 }, { fieldResolverEnhancers: ['interceptors'] });
    expect((await ask('{ book { price reviews } }')).errors).toMatchObject([TIMED_OUT, TIMED_OUT]);
  });

  it('gives the same error for a guard', async () => {
    const { ask } = await start({});
    expect((await ask('{ guarded }')).errors).toMatchObject([TIMED_OUT]);
  });

  it("leaves the error to the resolver's own filter", async () => {
    const { ask } = await start({ requestTimeout: 30 });
    expect(await ask('{ filtered }')).toEqual({ data: { filtered: 'filtered true' } });
  });

  it("takes the caller's deadline from the header", async () => {
    const { ask } = await start({ deadlineHeader: 'x-timeout-ms' });
    expect((await ask('{ slow }', undefined, { 'x-timeout-ms': '30' })).errors).toMatchObject([TIMED_OUT]);
  });

  it.each([
    ['safe', '{ slow }', 'CANCELLED'],
    ['safe', 'mutation { order }', 'TIMEOUT'],
    [true, 'mutation { order }', 'CANCELLED'],
    [false, '{ slow }', 'TIMEOUT'],
  ] as const)('with abortOnDisconnect %s, ends a left %s as %s', async (abortOnDisconnect, query, code) => {
    const { app, ask } = await start({ abortOnDisconnect, requestTimeout: code === 'TIMEOUT' ? 400 : '1m' });
    const client = new AbortController();
    ask(query, client.signal).catch(() => undefined);
    await until(() => signals.length);
    client.abort();
    await until(() => signals[0].aborted);
    expect(signals[0].reason).toMatchObject({ code });
    expect(app.logs.error).toEqual([]);
  });

  it('gives a subscription only its own limits, and their error', async () => {
    const { app } = await start({ requestTimeout: 30 });
    const { schema } = app.app.get(GraphQLSchemaHost);
    const document = parse('subscription { ticks }');
    const events = (await subscribe({ schema, document, contextValue: {} })) as AsyncGenerator;
    expect((await events.next()).value).toEqual({ data: { ticks: 1 } });
    await expect(events.next()).rejects.toMatchObject(TIMED_OUT);
    expect(signals[0].aborted).toBe(true);
  });
});
