//go:build !linux

package store

import "syscall"

// Other systems keep their own limit on retransmissions.
var setTCPTimeout func(network, address string, socket syscall.RawConn) error
