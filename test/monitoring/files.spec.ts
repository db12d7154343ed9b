import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { dashboardFiles } from '../../monitoring/src/index.js';
import { dashboards, MONITORING, panelsOf, readDashboards } from './shipped.js';

it('has the JSON that its source builds (if not, run `npm run dashboards`)', () => {
  expect(readDashboards()).toEqual(dashboardFiles());
});

describe.each(dashboards)('$uid', (dashboard) => {
  it.each(panelsOf(dashboard))('gives $title a description, a unit and a place on the grid', (panel) => {
    expect(panel.description).toMatch(/\w/);
    expect(panel.fieldConfig.defaults.unit).toMatch(/\w/);
    expect(panel.datasource.uid).toBe('${datasource}');
    expect(panel.gridPos.x + panel.gridPos.w).toBeLessThanOrEqual(24);
  });

  it('links to dashboards and variables that exist', () => {
    const links = [...JSON.stringify(dashboard).matchAll(/"\/d\/([\w-]+)\?([^"]*)"/g)];
    expect(links).not.toEqual([]);
    for (const [, uid, parameters] of links) {
      const names = dashboards.find((it) => it.uid === uid).templating.list.map(({ name }) => name);
      for (const [, set, kept] of parameters.matchAll(/var-(\w+)|(\w+):queryparam/g)) {
        expect(names).toContain(set ?? kept);
      }
    }
  });
});

it("gives the heatmap a range of colours, where the SDK's default is none", () => {
  const heatmap = dashboards.flatMap(panelsOf).find(({ type }) => type === 'heatmap');
  expect(heatmap.options.color.steps).toBeGreaterThan(1);
});

it('has a compose file that mounts files that exist, and listens on loopback', () => {
  const folder = join(MONITORING, 'compose');
  const { prometheus, grafana } = parse(readFileSync(join(folder, 'compose.yml'), 'utf8')).services;
  const mounted = [...prometheus.volumes, ...grafana.volumes].map((volume) => volume.split(':')[0]);
  expect(mounted.filter((path) => !existsSync(join(folder, path)))).toEqual([]);
  expect(prometheus.command).toContain('--web.listen-address=127.0.0.1:9090');
  expect(grafana.environment.GF_SERVER_HTTP_ADDR).toBe('127.0.0.1');
});
