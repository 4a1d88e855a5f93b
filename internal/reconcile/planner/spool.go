package planner

import (
	"os"
	"sync"
)

// spoolBuffer is how many bytes a spool keeps in memory before it writes them out. Most previews never need the file.
const spoolBuffer = 1 << 20

// Spool keeps what previews have for each repository in a temporary file, so that their size does not depend on memory.
// Where no file can be written, it keeps it in memory after all. The zero Spool is ready, and is safe for concurrent use.
type Spool struct {
	mu   sync.RWMutex
	file *os.File
	// The first written bytes are in the file, and the rest in buffer.
	written int64
	buffer  []byte
	// unwritable is set once the file has failed.
	unwritable bool
}

// span is where something is in a spool.
type span struct{ start, length int64 }

func (s *Spool) put(data []byte) span {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := span{s.written + int64(len(s.buffer)), int64(len(data))}
	s.buffer = append(s.buffer, data...)
	if len(s.buffer) > spoolBuffer && !s.unwritable {
		s.unwritable = s.flush() != nil
	}
	return at
}

func (s *Spool) flush() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "plumbline-preview-"); err != nil {
			return err
		}
		// Without a name, the file ends with the spool or the process. Where that is not allowed, Close removes it.
		_ = os.Remove(s.file.Name())
	}
	if _, err := s.file.WriteAt(s.buffer, s.written); err != nil {
		return err
	}
	s.written, s.buffer = s.written+int64(len(s.buffer)), s.buffer[:0]
	return nil
}

func (s *Spool) get(at span) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	data := make([]byte, at.length)
	if at.start >= s.written {
		copy(data, s.buffer[at.start-s.written:])
		return data, nil
	}
	_, err := s.file.ReadAt(data, at.start)
	return data, err
}

// Close gives up the file at once, which otherwise waits for the garbage collector. The previews cannot be read afterwards.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
