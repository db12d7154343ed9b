import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Controller, Get } from '@nestjs/common';
import { NEST, PLATFORMS, startApp } from './nest.js';

@Controller()
class Routes {
  @Get() get() {
    return 'here';
  }
}

for (const platform of PLATFORMS) {
  it(`answers and counts a request on Nest ${NEST} and ${platform}`, async (t) => {
    const { url, metric } = await startApp(t, { platform, controllers: [Routes] });
    assert.equal(await (await fetch(url)).text(), 'here');
    assert.equal(await metric('requests_total', { outcome: 'success' }), 1);
    assert.match(import.meta.url, new RegExp(`/nest-${NEST}/`));
  });
}
