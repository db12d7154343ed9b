import { httpSuite } from '../contenders/http-app.mjs';

export default httpSuite(
  'Express',
  async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
);
