package simulator

// SetNextID chooses the id of the next thing that is made, so that a test can rebuild a state which stored ids refer to.
func (s *Sim) SetNextID(id int64) {
	defer s.writing()()
	s.lastID = id - 1
}
