package store

import (
	"net"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"
)

func TestAConnectionGivesUpOnASilentServer(t *testing.T) {
	t.Parallel()
	server := sure(net.Listen("tcp", "127.0.0.1:0"))
	defer server.Close()
	config := sure(pgx.ParseConfig("postgres://" + server.Addr().String()))
	Safeguard(config)
	conn := sure(config.DialFunc(t.Context(), "tcp", server.Addr().String()))
	defer conn.Close()
	var limit int
	err := sure(conn.(*net.TCPConn).SyscallConn()).Control(func(fd uintptr) {
		limit = sure(unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT))
	})
	if err != nil || limit == 0 || limit > 30_000 {
		t.Errorf("the kernel waits for %d ms (0 is its default): %v", limit, err)
	}
}
