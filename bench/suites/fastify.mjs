import { httpSuite } from '../contenders/http-app.mjs';

export default httpSuite(
  'Fastify',
  async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
);
