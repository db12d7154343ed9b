// Prometheus's real answers to each table's queries, through Grafana's own transformations.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { it } from 'node:test';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { sleep, TimeboxModule, Timeout } from 'nestjs-timebox';
import { lastValueFrom } from 'rxjs';
import { startPrometheus, type Sample } from '../../support/prometheus.js';
import { describeWith } from '../support/describe-with.js';

const FOLDER = new URL('monitoring/grafana/', import.meta.resolve('nestjs-timebox/package.json'));
const tables = readdirSync(FOLDER)
  .flatMap((name) => JSON.parse(readFileSync(new URL(name, FOLDER), 'utf8')).panels)
  .filter(({ type }) => type === 'table');

function loadGrafana() {
  const load = createRequire(new URL('../../test/neighbours/grafana/', FOLDER));
  const { window } = new (load('jsdom').JSDOM)();
  Object.assign(globalThis, { window, document: window.document, localStorage: undefined });
  const grafana = load('@grafana/data');
  const items = Object.values<any>(grafana.standardTransformers).map((it) => [
    it.id,
    { ...it, transformation: it },
  ]);
  grafana.standardTransformersRegistry.setInit(() => [...new Map(items as any).values()]);
  return grafana;
}

/** As Grafana's Prometheus data source shapes the answer to one of several queries in the table format. */
function frameOf(grafana, refId: string, samples: Sample[], time: number) {
  const labels = [...new Set(samples.flatMap((it) => Object.keys(it.labels)))].sort();
  const fields = [
    { name: 'Time', type: 'time', values: samples.map(() => time * 1000) },
    ...labels.map((name) => ({ name, type: 'string', values: samples.map((it) => it.labels[name]) })),
    { name: `Value #${refId}`, type: 'number', values: samples.map((it) => it.value) },
  ];
  return grafana.toDataFrame({ refId, fields });
}

@Injectable()
class Stock {
  @Timeout('20ms') async hangs() {
    await sleep('1m');
  }
  @Timeout('5s') async works() {}
  @Timeout('1s') async idle() {}
}

@Module({ imports: [TimeboxModule.forRoot({ metrics: { path: '/metrics' } })], providers: [Stock] })
class AppModule {}

describeWith('prometheus')("the dashboards' tables", () => {
  it('have a row for each method, and every field that an override, a link or the order names', async (t) => {
    const app = await NestFactory.create(AppModule, { logger: false });
    t.after(() => app.close());
    await app.listen(0, '127.0.0.1');
    const prometheus = await startPrometheus({ shop: [await app.getUrl()] });
    t.after(prometheus.close);
    await prometheus.scrapedAfter(0);
    await Promise.allSettled([app.get(Stock).hangs(), app.get(Stock).works()]);
    const time = await prometheus.scrapedAfter(Date.now() / 1000);
    const grafana = loadGrafana();

    assert.deepEqual(
      tables.map(({ title }) => title),
      ['Worst methods', 'Methods over the time range'],
    );
    const [{ targets, transformations, fieldConfig, options }] = tables;
    const frames = [];
    for (const { refId, expr } of targets) {
      const filled = expr.replaceAll('$__rate_interval', '1m').replace(/\$\w+/g, '.*');
      frames.push(frameOf(grafana, refId, await prometheus.query(filled, time), time));
    }
    const [table, ...others] = await lastValueFrom<any[]>(
      grafana.transformDataFrame(transformations, frames),
    );
    const columns = table.fields.map((field) => grafana.getFieldDisplayName(field, table));
    assert.deepEqual(others, []);
    assert.deepEqual(columns, [
      'class',
      'method',
      'Trouble',
      'Failed',
      'Degraded',
      'Timeout rate',
      "Callers' timeouts",
      'Attempts per call',
      'Calls',
      'p99',
      'Limit',
    ]);

    const column = (name: string) => table.fields[columns.indexOf(name)].values;
    const rows = column('method').map((method, row) => [
      method,
      column('Limit')[row],
      column('Timeout rate')[row] ?? null,
    ]);
    assert.deepEqual(rows.sort(), [
      ['hangs', 0.02, 1],
      ['idle', 1, null],
      ['works', 5, 0],
    ]);

    for (const { matcher } of fieldConfig.overrides) {
      const matches = grafana.getFieldMatcher(matcher);
      assert.equal(table.fields.filter((field) => matches(field, table, [table])).length, 1, matcher.options);
    }
    const linked = [...JSON.stringify(fieldConfig).matchAll(/__data\.fields\.(\w+)/g)].map(
      ([, name]) => name,
    );
    assert.deepEqual(linked, ['class', 'method']);
    const scores = column(options.sortBy[0].displayName);
    assert.deepEqual(
      column('method').filter((_, row) => scores[row] !== 0),
      ['hangs'],
    );
  });
});
