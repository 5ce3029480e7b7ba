"""The BiLSTM-CNN-CRF of Ma and Hovy (2016). Its network needs PyTorch; our kernels decode."""
