import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import { afterEach, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import {
  GraphQLModule,
  GraphQLSchemaHost,
  Mutation,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { Test } from '@nestjs/testing';
import { parse, subscribe } from 'graphql';
import { sleep, TimeboxModule } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { closeApps, startApp } from '../support/app.js';
import { series } from '../support/metrics.js';

afterEach(closeApps);

async function counts(registry: Parameters<typeof series>[0], outcome = 'success') {
  const found = await series(registry, 'timebox_requests_total', { outcome });
  return Object.fromEntries(
    found.map(({ labels, value }) => [`${labels.transport} ${labels.method} ${labels.route}`, value]),
  );
}

it("has a route's timeouts at zero before the first, in a testing module's application", async () => {
  @Controller('orders')
  class Orders {
    @Get(':id') one() {
      return sleep('1m');
    }
  }
  const registry = new Registry();
  const module = await Test.createTestingModule({
    imports: [TimeboxModule.forRoot({ requestTimeout: 10, metrics: { registry } })],
    controllers: [Orders],
  }).compile();
  const app = module.createNestApplication({ logger: false, forceCloseConnections: true });
  try {
    await app.setGlobalPrefix('/api/').listen(0, '127.0.0.1');
    expect(await counts(registry, 'timeout')).toEqual({ 'http GET /api/orders/:id': 0 });
    await fetch(`${await app.getUrl()}/api/orders/7`);
    expect(await counts(registry, 'timeout')).toEqual({ 'http GET /api/orders/:id': 1 });
  } finally {
    await app.close();
  }
});

@Resolver('Book')
class SchemaFirst {
  @Query() book() {
    return {};
  }
  @Query('count') countBooks() {
    return 1;
  }
  @Mutation() order() {
    return 1;
  }
  @ResolveField() title() {
    return 'Emma';
  }
}

@Resolver()
class CodeFirst {
  @Query(() => String) book() {
    return 'Emma';
  }
  @Query(() => Number, { name: 'count' }) countBooks() {
    return 1;
  }
  @Mutation(() => Number) order() {
    return 1;
  }
}

const typeDefs = `
  type Book { title: String }
  type Query { book: Book, count: Int }
  type Mutation { order: Int }
`;

it.each([
  ['schema first', SchemaFirst, { typeDefs }, '{ book { title } count }'],
  ['code first', CodeFirst, { autoSchemaFile: true }, '{ book count }'],
])('has the counters of GraphQL operations at boot, %s', async (_name, resolver, schema, read) => {
  const app = await startApp({
    imports: [GraphQLModule.forRoot<ApolloDriverConfig>({ driver: ApolloDriver, ...schema })],
    providers: [resolver],
  });
  const each = (count: number) => ({
    'graphql query Query.book': count,
    'graphql query Query.count': count,
    'graphql mutation Mutation.order': count,
  });
  expect(await counts(app.registry)).toEqual(each(0));
  for (const query of [read, 'mutation { order }']) {
    const headers = { 'content-type': 'application/json' };
    await app.fetch('/graphql', { method: 'POST', headers, body: JSON.stringify({ query }) });
  }
  expect(await counts(app.registry)).toEqual(each(1));
});

it('has the counters of a GraphQL subscription at boot', async () => {
  @Resolver()
  class Ticks {
    @Subscription() async *ticks() {}
  }
  const schema = { typeDefs: 'type Query { none: Int } type Subscription { ticks: Int }' };
  const { app, registry } = await startApp({
    imports: [GraphQLModule.forRoot<ApolloDriverConfig>({ driver: ApolloDriver, ...schema })],
    providers: [Ticks],
  });
  expect(await counts(registry)).toEqual({ 'graphql subscription Subscription.ticks': 0 });
  await subscribe({ schema: app.get(GraphQLSchemaHost).schema, document: parse('subscription { ticks }') });
  expect(await counts(registry)).toEqual({ 'graphql subscription Subscription.ticks': 1 });
});
