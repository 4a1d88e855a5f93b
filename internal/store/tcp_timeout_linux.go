package store

import (
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// tcpTimeout is how long a server may leave what was sent to it unacknowledged.
const tcpTimeout = 20 * time.Second

// setTCPTimeout covers what keep-alives do not: Linux would send a query again for a quarter of an hour.
func setTCPTimeout(network, _ string, socket syscall.RawConn) error {
	if !strings.HasPrefix(network, "tcp") {
		return nil
	}
	return socket.Control(func(fd uintptr) {
		// A sandbox that lacks the option can still connect.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(tcpTimeout.Milliseconds()))
	})
}
