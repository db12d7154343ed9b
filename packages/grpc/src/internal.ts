// For this library's other packages. Users cannot import it. Importing it neither checks nor loads a peer.
export { bindGrpcProxy } from './bind-proxy.js';
