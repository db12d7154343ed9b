// The application around the orders service, in a process of its own. It has no listener for unhandled rejections.
import 'reflect-metadata';
import { Body, Controller, Inject, Injectable, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  type Aspect,
  aspectDecorator,
  idempotencyKey,
  type JoinPoint,
  Retryable,
  Timeout,
  TimeboxModule,
} from 'nestjs-timebox';
import { bindAllHttp } from 'nestjs-timebox/http';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import { OrdersService } from './orders.service.js';
import { MAX_ATTEMPTS, type Plan } from './plan.js';
import { type Attempt, attempts, stagedFetch, stagedPool } from './stagehand.js';

export interface Settings {
  readonly databaseUrl: string;
  readonly providerUrl: string;
  readonly cleanUpTimeout?: '60s';
}

export interface State {
  readonly running: number;
  readonly busyConnections: number;
  readonly errors: string[];
}

const POOL_SIZE = 28;
const LIMIT = 300;
const RETRY = { maxAttempts: MAX_ATTEMPTS, delay: 10 };

const { databaseUrl, providerUrl, cleanUpTimeout } = JSON.parse(process.argv[2]) as Settings;

// An idle connection stays open, and with it any lock. The grace is long, so that a busy machine closes no more.
const openPool = (max: number) =>
  bindPool(new pg.Pool({ connectionString: databaseUrl, max, idleTimeoutMillis: 0 }), { grace: '20s' });
const pool = openPool(POOL_SIZE);
const exhausted = openPool(1);
await exhausted.connect();
bindAllHttp();

const plans = new Map<number, Plan>();
const history = new Map<number, Attempt[]>();
const errors: string[] = [];
let running = 0;

@Injectable()
class Staging implements Aspect {
  async around({ args, proceed }: JoinPoint) {
    const id = args[0] as number;
    const earlier = history.get(id) ?? [];
    const attempt: Attempt = { id, hold: plans.get(id)?.holds[earlier.length] };
    history.set(id, [...earlier, attempt]);
    running++;
    try {
      return await attempts.run(attempt, proceed);
    } finally {
      running--;
    }
  }
}
const Staged = aspectDecorator(Staging, { per: 'attempt' });

/** Has the retry and the limit on one method. */
@Injectable()
class RetriedOrders extends OrdersService {}

/** Has only the limit. */
@Injectable()
class TimedOrders extends OrdersService {}

@Injectable()
class Checkout {
  constructor(@Inject(TimedOrders) private readonly orders: TimedOrders) {}

  @Retryable(RETRY)
  async place(id: number) {
    return this.orders.place(id, idempotencyKey('charge'));
  }
}

@Controller('orders')
class OrdersController {
  constructor(
    @Inject(RetriedOrders) private readonly orders: RetriedOrders,
    @Inject(Checkout) private readonly checkout: Checkout,
  ) {}

  @Post()
  place(@Body() plan: Plan) {
    plans.set(plan.id, plan);
    return (plan.key === 'business' ? this.orders : this.checkout).place(plan.id);
  }
}

@Module({
  imports: [
    TimeboxModule.forRoot({
      abortOnDisconnect: true,
      ...(cleanUpTimeout && { cleanUpTimeout }),
      weave: [
        { classes: RetriedOrders, methods: 'place', use: [Retryable(RETRY), Timeout(LIMIT), Staged()] },
        { classes: TimedOrders, methods: 'place', use: [Timeout(LIMIT), Staged()] },
      ],
    }),
  ],
  controllers: [OrdersController],
  providers: [
    RetriedOrders,
    TimedOrders,
    Checkout,
    Staging,
    { provide: 'POOL', useValue: stagedPool(pool, exhausted) },
    { provide: 'FETCH', useValue: stagedFetch },
    { provide: 'PROVIDER_URL', useValue: providerUrl },
  ],
})
class Shop {}

const ignore = () => undefined;
const app = await NestFactory.create(Shop, {
  logger: { log: ignore, warn: ignore, error: (message) => errors.push(String(message)) },
});
// An idle socket stays open, so that no order is sent on one that is being closed.
app.getHttpServer().keepAliveTimeout = 0;
await app.listen(0, '127.0.0.1');

const answers = {
  state: (): State => ({
    running,
    busyConnections: pool.totalCount - pool.idleCount + pool.waitingCount + exhausted.waitingCount,
    errors,
  }),
  history: () => [...history],
  /** Uses all of the pool's places at once. */
  async fillPool() {
    const clients = await Promise.all(Array.from({ length: POOL_SIZE }, () => pool.connect()));
    await Promise.all(clients.map((client) => client.query('select 1')));
    for (const client of clients) client.release();
    return true;
  },
};
export type Answers = typeof answers;

process.on('message', (question: keyof Answers) => {
  void Promise.resolve(answers[question]()).then((answer) => process.send?.({ answer }));
});
process.on('disconnect', () => process.exit());
process.send?.({ answer: await app.getUrl() });
