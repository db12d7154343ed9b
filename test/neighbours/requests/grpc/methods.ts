import type { Metadata } from '@grpc/grpc-js';
import { GrpcMethod, GrpcStreamCall, GrpcStreamMethod } from '@nestjs/microservices';

export const PROTO = `
syntax = "proto3";
package shop;

message Note { string text = 1; }

service Orders {
  rpc Place (Note) returns (Note);
  rpc Watch (Note) returns (stream Note);
  rpc Collect (stream Note) returns (Note);
  rpc Chat (stream Note) returns (stream Note);
}`;

export type Handler = (...args: any[]) => unknown;
/** It gets the server's side of the call, and its result is the text of the one reply. */
export type Work = (call: {
  once(event: string, listener: () => void): unknown;
  metadata: Metadata;
}) => unknown;

/** One way to write a method of the service. */
export interface Method {
  name: string;
  rpc: string;
  decorator: (service: string, rpc: string) => MethodDecorator;
  handlerFor: (work: Work) => Handler;
}

const returning: Method['handlerFor'] = (work) => async (_request, _metadata, call) => ({
  text: await work(call),
});

export const UNARY: Method = {
  name: 'a unary method',
  rpc: 'Place',
  decorator: GrpcMethod,
  handlerFor: returning,
};
export const SERVER_STREAM: Method = { ...UNARY, name: 'a server stream', rpc: 'Watch' };

export const CLIENT_STREAM: Method = {
  name: 'a client stream with @GrpcStreamMethod',
  rpc: 'Collect',
  decorator: GrpcStreamMethod,
  handlerFor: returning,
};
export const TWO_WAY: Method = {
  ...CLIENT_STREAM,
  name: 'a two-way stream with @GrpcStreamMethod',
  rpc: 'Chat',
};

export const CLIENT_CALL: Method = {
  name: 'a client stream with @GrpcStreamCall',
  rpc: 'Collect',
  decorator: GrpcStreamCall,
  handlerFor: (work) => async (call, reply) => void reply(null, { text: await work(call) }),
};
export const TWO_WAY_CALL: Method = {
  name: 'a two-way stream with @GrpcStreamCall',
  rpc: 'Chat',
  decorator: GrpcStreamCall,
  handlerFor: (work) => async (call) => {
    call.write({ text: await work(call) });
    call.end();
  },
};

export const ONE_REQUEST = [UNARY, SERVER_STREAM];
export const MANY_REQUESTS = [CLIENT_STREAM, TWO_WAY, CLIENT_CALL, TWO_WAY_CALL];
export const METHODS = [...ONE_REQUEST, ...MANY_REQUESTS];
