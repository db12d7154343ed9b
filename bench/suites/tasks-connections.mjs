import { whileIdle } from './tasks-idle.mjs';

export default whileIdle('connections to Redis', 'connections', 'connections', []);
