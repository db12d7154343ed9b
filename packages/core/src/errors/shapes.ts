import { field, type Reader } from './fields.js';
import { all, code, fieldIf, has, named, not, ofClass, present, says, type Sign } from './signs.js';

/**
 * What one library's errors look like. To add a library, add a row to {@link SHAPES}, a test with its real errors
 * to `test/neighbours/errors`, and its name to `docs/errors.md`.
 *
 * Every row is tried on every error, so a sign must be one that no other library uses in another sense.
 */
export interface ErrorShape {
  readonly library: string;
  /** The path to the HTTP status. From 400 up, a status overrules `healthy` and `transient`. */
  readonly status?: string;
  /** The path to the response's headers. */
  readonly headers?: string;
  /** The underlying error. Default: `cause`. */
  readonly wraps?: Reader;
  /** The dependency works, and said no: a broken constraint, a missing row, failed validation. */
  readonly healthy?: readonly Sign[];
  /** The same call may well succeed later. */
  readonly transient?: readonly Sign[];
  /** Transient although the status is a 4xx, as some services' throttling is. */
  readonly tryAgain?: readonly Sign[];
  /** A signal aborted the work. That is a cancellation, unless a timeout lies beneath it. */
  readonly aborted?: readonly Sign[];
  /** The statement was turned down because an earlier one had failed its transaction. */
  readonly abortedTransaction?: readonly Sign[];
}

/** INVALID_ARGUMENT, NOT_FOUND, ALREADY_EXISTS, PERMISSION_DENIED, FAILED_PRECONDITION, OUT_OF_RANGE, UNAUTHENTICATED. */
const GRPC_CLIENT_CODES = [3, 5, 6, 7, 9, 11, 16];
/** UNKNOWN and INTERNAL (a 500), DEADLINE_EXCEEDED, RESOURCE_EXHAUSTED, ABORTED (a conflict of transactions), UNAVAILABLE. */
const GRPC_TRANSIENT_CODES = [2, 13, 4, 8, 10, 14];

// Short codes mean other things elsewhere, so each of these asks for a second mark.
const grpcCode = (...codes: number[]): Sign => all(code(...codes), present('details'), present('metadata'));
const rpcCode = (...codes: number[]): Sign => all(has('error.code', ...codes), present('getError'));
const sqlState = (...states: (string | RegExp)[]): Sign => all(code(...states), present('severity'));
const prismaCode = (...codes: string[]): Sign => all(code(...codes), present('clientVersion'));
const mongoCode = (...codes: number[]): Sign => all(code(...codes), named(/^Mongo/));
const awsName = (...names: (string | RegExp)[]): Sign => all(named(...names), present('$metadata'));
const axiosCutBody = all(code('ERR_BAD_RESPONSE'), says('stream has been aborted'));

export const SHAPES: readonly ErrorShape[] = [
  {
    // By `code` and not by brand, so that the reply of a microservice that uses this library is read too.
    library: 'nestjs-timebox',
    status: 'status',
    headers: 'headers',
    transient: [code('TIMEOUT', 'BULKHEAD_FULL', 'RATE_LIMITED')],
  },
  {
    library: 'Node',
    aborted: [named('AbortError')],
    transient: [
      // The reason of `AbortSignal.timeout`. got, ky, RxJS and the AWS SDK give their timeouts this name too.
      named('TimeoutError'),
      code(
        'ECONNREFUSED',
        'ECONNRESET',
        'ECONNABORTED',
        'EPIPE',
        'ETIMEDOUT',
        'ERR_SOCKET_CONNECTION_TIMEOUT',
      ),
      // ENOTFOUND is absent: the resolver did answer, and said that there is no such name.
      code('EAI_AGAIN', 'EHOSTUNREACH', 'EHOSTDOWN', 'ENETUNREACH', 'ENETDOWN', 'EADDRNOTAVAIL'),
      code('ERR_HTTP2_GOAWAY_SESSION'),
      all(code('ERR_HTTP2_STREAM_ERROR'), says(/NGHTTP2_REFUSED_STREAM/)),
    ],
  },
  {
    library: 'Nest',
    status: 'status',
    healthy: [rpcCode(...GRPC_CLIENT_CODES)],
    transient: [rpcCode(...GRPC_TRANSIENT_CODES)],
  },
  {
    // `fetch` rejects with a TypeError, whose cause is one of these or one of Node's.
    library: 'fetch and undici',
    status: 'statusCode',
    headers: 'headers',
    transient: [code('UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH', /^UND_ERR_\w+_TIMEOUT$/)],
  },
  {
    library: 'axios',
    status: 'response.status',
    headers: 'response.headers',
    aborted: [code('ERR_CANCELED')],
    // It drops the reason for an abort, but keeps the signal.
    wraps: fieldIf(code('ERR_CANCELED'), 'config.signal.reason'),
    transient: [code('ERR_NETWORK'), axiosCutBody],
  },
  // Its error for a body that broke off has no cause. Node's response knows what destroyed it.
  { library: 'axios', wraps: fieldIf(axiosCutBody, 'request.res.errored') },
  { library: 'got', status: 'response.statusCode', headers: 'response.headers' },
  { library: 'ky', status: 'response.status', headers: 'response.headers' },
  {
    library: 'AWS SDK v3',
    status: '$metadata.httpStatusCode',
    headers: '$response.headers',
    // The SDK retries nearly all of these itself. Most come as a 400.
    tryAgain: [
      awsName(/Throttl/, 'SlowDown', 'TooManyRequestsException', 'ProvisionedThroughputExceededException'),
      awsName('RequestLimitExceeded', 'BandwidthLimitExceeded', 'LimitExceededException'),
      awsName('PriorRequestNotComplete', 'TransactionInProgressException', 'TransactionConflictException'),
      awsName('RequestTimeout', 'RequestTimeoutException'),
      // DynamoDB lists a reason for each item of the transaction.
      all(awsName('TransactionCanceledException'), says(/Throttling|ThroughputExceeded|TransactionConflict/)),
      present('$retryable'),
      has('$metadata.clockSkewCorrected', true),
    ],
  },
  {
    // Its APIUserAbortError keeps neither signal nor reason. It may be a timeout, so it is no cancellation.
    library: 'OpenAI',
    status: 'status',
    headers: 'headers',
    transient: [ofClass('APIConnectionTimeoutError')],
  },
  {
    library: 'Stripe',
    status: 'statusCode',
    headers: 'headers',
    wraps: fieldIf(has('type', 'StripeConnectionError'), 'detail'),
    tryAgain: [has('type', 'StripeRateLimitError')],
  },
  {
    library: 'gRPC',
    headers: 'metadata',
    // CANCELLED, as `scopeInterceptor` reports an abort. grpc-js's own has no cause, and may come from the server.
    aborted: [all(grpcCode(1), present('cause'))],
    healthy: [grpcCode(...GRPC_CLIENT_CODES)],
    transient: [grpcCode(...GRPC_TRANSIENT_CODES)],
  },
  {
    library: 'pg',
    // Class 22 is a value that does not fit, class 23 a broken constraint, P0002 a missing row.
    healthy: [sqlState(/^2[23]...$/, 'P0002')],
    transient: [
      // A serialization failure, a deadlock, a lock that was not to be had.
      sqlState('40001', '40P01', '55P03'),
      // A lost connection, too many of them, a server that stops or starts, a session's time limits.
      sqlState(/^080..$/, '53300', '57P01', '57P02', '57P03', '57P05', '25P03', '25P04'),
      // `statement_timeout` shares its code with a cancel request.
      all(sqlState('57014'), not(says(/due to user request/))),
      says('Connection terminated unexpectedly', 'Connection terminated due to connection timeout'),
      says('Client has encountered a connection error and is not queryable'),
      says('Query read timeout', 'timeout expired', 'timeout exceeded when trying to connect'),
    ],
    abortedTransaction: [sqlState('25P02')],
  },
  {
    library: 'mysql2',
    healthy: [
      code('ER_DUP_ENTRY', 'ER_BAD_NULL_ERROR', 'ER_CHECK_CONSTRAINT_VIOLATED'),
      code(/^ER_NO_REFERENCED_ROW/, /^ER_ROW_IS_REFERENCED/),
      code('ER_DATA_TOO_LONG', 'ER_WARN_DATA_OUT_OF_RANGE', /^ER_TRUNCATED_WRONG_VALUE/),
    ],
    transient: [
      code('ER_LOCK_DEADLOCK', 'ER_LOCK_WAIT_TIMEOUT', 'ER_QUERY_TIMEOUT', 'PROTOCOL_SEQUENCE_TIMEOUT'),
      code('ER_CON_COUNT_ERROR', 'ER_SERVER_SHUTDOWN', 'PROTOCOL_CONNECTION_LOST'),
    ],
  },
  { library: 'TypeORM', wraps: field('driverError'), healthy: [named('EntityNotFoundError')] },
  {
    // A raw query's code is P2010 whatever went wrong. The `kind` beneath the driver adapter's error tells.
    library: 'Prisma',
    wraps: field('meta.driverAdapterError'),
    healthy: [
      named('PrismaClientValidationError'),
      // A value that does not fit; a broken constraint or relation; a missing row.
      prismaCode('P2000', 'P2007', 'P2020'),
      prismaCode('P2002', 'P2003', 'P2004', 'P2011', 'P2014'),
      prismaCode('P2001', 'P2015', 'P2017', 'P2018', 'P2025'),
      has('kind', 'LengthMismatch', 'InvalidInputValue', 'ValueOutOfRange', 'RestrictViolation'),
      has('kind', 'UniqueConstraintViolation', 'ForeignKeyConstraintViolation', 'NullConstraintViolation'),
    ],
    transient: [
      // No connection, or none in time; a write conflict or deadlock.
      prismaCode('P1001', 'P1002', 'P1008', 'P1017', 'P2024', 'P2037', 'P2034'),
      // P2028 is also the use of a transaction after its end, which is a bug.
      all(prismaCode('P2028'), says(/in the given time|expired transaction/)),
      has('kind', 'DatabaseNotReachable', 'ConnectionClosed', 'SocketTimeout', 'TooManyConnections'),
      has('kind', 'TransactionWriteConflict'),
    ],
  },
  // Knex and Kysely throw the driver's error itself.
  { library: 'Knex', transient: [named('KnexTimeoutError')] },
  { library: 'Kysely', healthy: [all(ofClass('NoResultError'), present('node'))] },
  { library: 'Objection', status: 'statusCode', wraps: field('nativeError') },
  // Its other errors copy the fields of the driver's.
  { library: 'MikroORM', healthy: [all(named('NotFoundError'), present('getEntity'))] },
  { library: 'Drizzle', wraps: fieldIf(ofClass('DrizzleQueryError'), 'cause') },
  {
    library: 'Sequelize',
    wraps: fieldIf(named(/^Sequelize/), 'original'),
    healthy: [named(/^Sequelize(Validation|EmptyResult|(Unique|ForeignKey|Exclusion)Constraint)Error$/)],
    transient: [named(/^Sequelize(Timeout|ConnectionAcquireTimeout|ConnectionTimedOut)Error$/)],
  },
  {
    library: 'Mongoose',
    healthy: [
      named('ValidationError', 'CastError', 'StrictModeError', 'DocumentNotFoundError'),
      // A duplicate key; a document that the collection's validator turned down.
      mongoCode(11000, 121),
    ],
    transient: [
      named(/^Mongo(Network|NetworkTimeout|PoolCleared|WaitQueueTimeout|OperationTimeout)Error$/),
      named('MongoServerSelectionError', 'MongooseServerSelectionError'),
      all(named('MongooseError'), says(/buffering timed out/)),
      // A write conflict; `maxTimeMS`; and the ways in which a primary steps down.
      mongoCode(112, 50, 91, 189, 10107, 11600, 11602, 13435, 13436),
    ],
  },
  {
    library: 'ioredis',
    transient: [
      named('MaxRetriesPerRequestError'),
      all(named('ReplyError'), says(/^(LOADING|BUSY|READONLY|MASTERDOWN|CLUSTERDOWN|TRYAGAIN) /)),
      says('Command timed out', 'Connection is closed.', /^Stream isn't writeable/),
    ],
  },
  { library: 'zod', healthy: [named('ZodError', '$ZodError')] },
];
