import { Catch, HttpException, type ArgumentsHost } from '@nestjs/common';

/** The catch-all filter of many applications: it answers without asking whether it still can. */
@Catch()
export class NaiveFilter {
  constructor(private readonly onCatch: (error: any, request: any) => unknown) {}

  catch(error: unknown, host: ArgumentsHost) {
    const http = host.switchToHttp();
    this.onCatch(error, http.getRequest());
    const status = error instanceof HttpException ? error.getStatus() : 500;
    http.getResponse().status(status).send({ failed: true });
  }
}
