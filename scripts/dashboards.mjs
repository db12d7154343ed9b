// Writes monitoring/grafana from the compiled monitoring/src.
import { writeFileSync } from 'node:fs';

const monitoring = new URL('../monitoring/', import.meta.url);
const { dashboardFiles } = await import(new URL('dist/index.js', monitoring).href);

for (const [name, content] of Object.entries(dashboardFiles())) {
  writeFileSync(new URL(`grafana/${name}`, monitoring), content);
}
