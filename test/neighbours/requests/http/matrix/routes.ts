import { pipeline as pipe, type Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Controller, Get, Query, Res, Sse, StreamableFile, UseGuards } from '@nestjs/common';
import { Monitor, Timeout } from 'nestjs-timebox';
import { Observable } from 'rxjs';
import { LIMIT } from '../support/clock.js';
import { ALL_ROWS, FIRST_ROW } from '../support/rows.js';
import { rawOf } from '../support/twins.js';
import type { Way } from './plans.js';
import type { Visit } from './visit.js';

const observe = (produce: (give: (value: string) => void) => Promise<void>) =>
  new Observable((subscriber) => {
    produce((value) => subscriber.next(value)).then(
      () => subscriber.complete(),
      (error) => subscriber.error(error),
    );
  });

const HANDLERS: Record<Way, (visit: Visit, res: any) => unknown> = {
  async value(visit) {
    await visit.pass('handler');
    return ALL_ROWS;
  },
  observable: (visit) =>
    observe(async (give) => {
      await visit.pass('handler');
      give(FIRST_ROW);
      await visit.pass('body');
      give(ALL_ROWS);
    }),
  async res(visit, res) {
    await visit.pass('handler');
    res.status(200).send(ALL_ROWS);
    await visit.pass('end');
  },
  async returnedRes(visit, res) {
    await visit.pass('handler');
    return res.status(200).send(ALL_ROWS);
  },
  async writes(visit, res) {
    await visit.pass('handler');
    const raw = rawOf(res);
    raw.writeHead(200, { 'content-type': 'text/plain' });
    raw.flushHeaders();
    await visit.giveRows((row) => raw.write(row));
    raw.end();
    await visit.pass('end');
  },
  async pipeline(visit, res) {
    await visit.pass('handler');
    await piping(visit, (source) => pipeline(source, rawOf(res), { signal: visit.signal }));
    await visit.pass('end');
  },
  async stream(visit, res) {
    await visit.pass('handler');
    if (visit.setting.platform === 'fastify') return res.send(visit.openSource());
    await piping(visit, (source) => void pipe(source, res, () => undefined));
  },
  async file(visit) {
    await visit.pass('handler');
    return new StreamableFile(visit.openSource());
  },
  async sse(visit) {
    await visit.pass('handler');
    return observe((give) => visit.giveRows(give));
  },
};
const TAKE_RESPONSE: Way[] = ['res', 'returnedRes', 'writes', 'pipeline', 'stream'];
const DECORATORS = { undecorated: [], Monitor: [Monitor()], Timeout: [Timeout(LIMIT)] };

/** Gives each visit a route and a method of its own, so that the metrics tell them apart. */
export function routesFor(visits: Visit[]) {
  @Controller()
  class Routes {}
  const { prototype } = Routes;

  for (const visit of visits) {
    const { name, way, decorator } = visit.plan;
    const { [name]: value } = {
      [name](_query: unknown, res: unknown) {
        visit.watchScope();
        return HANDLERS[way](visit, res);
      },
    };
    const guard = { canActivate: () => visit.pass('guard').then(() => true) };
    const transform = () => {
      visit.watchScope();
      return visit.pass('pipe');
    };
    const descriptor = { value, writable: true, configurable: true };
    Object.defineProperty(prototype, name, descriptor);
    Query({ transform })(prototype, name, 0);
    if (TAKE_RESPONSE.includes(way)) Res()(prototype, name, 1);
    const decorators = [(way === 'sse' ? Sse : Get)(name), UseGuards(guard), ...DECORATORS[decorator]];
    const decorated = Reflect.decorate(decorators, prototype, name, descriptor);
    Object.defineProperty(prototype, name, decorated);
  }
  return Routes;
}

/** Node 24 refuses to pipe into a response that has closed, and leaves the source to its owner. */
async function piping(visit: Visit, start: (source: Readable) => unknown) {
  const source = visit.openSource();
  try {
    await start(source);
  } catch (error: any) {
    if (error.code === 'ERR_STREAM_UNABLE_TO_PIPE') source.destroy();
    throw error;
  }
}
