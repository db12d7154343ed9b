// The child process of sigterm.test.ts. Its argument is the JSON of its options.
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Get, UseGuards, type ExecutionContext } from '@nestjs/common';
import { startApp } from '../nest.js';

/** Tells the client that Nest has taken its request, before any interceptor runs. */
const acknowledge = {
  canActivate(context: ExecutionContext) {
    const response = context.switchToHttp().getResponse();
    (response.raw ?? response).writeContinue();
    return true;
  },
};

@Controller()
class Routes {
  @Get() @UseGuards(acknowledge) async get() {
    await delay(150);
    return 'done';
  }
}

const { url } = await startApp(undefined, {
  ...JSON.parse(process.argv[2]),
  controllers: [Routes],
  setup: (app) => app.enableShutdownHooks(),
});
process.on('disconnect', () => process.exit(1));
process.send?.(url);
